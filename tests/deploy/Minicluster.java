import java.io.File;
import java.io.FileOutputStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.MiniYARNCluster;

/** Runs HDFS and YARN until it is killed, with the settings given as KEY=VALUE. Writes a client's to site.xml. */
public class Minicluster {
    public static void main(String[] settings) throws Exception {
        // Or Hadoop's threads would keep a cluster that failed to start alive.
        Thread.currentThread().setUncaughtExceptionHandler((thread, error) -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
        });
        Configuration configuration = new YarnConfiguration();
        for (String setting : settings) {
            String[] parts = setting.split("=", 2);
            configuration.set(parts[0], parts[1]);
        }
        MiniDFSCluster hdfs = new MiniDFSCluster.Builder(configuration, new File("hdfs").getAbsoluteFile()).build();
        hdfs.waitActive();
        MiniYARNCluster yarn = new MiniYARNCluster("yarn", 1, 1, 1);
        yarn.init(configuration);
        yarn.start();
        yarn.waitForNodeManagersToConnect(60_000);
        try (FileOutputStream file = new FileOutputStream("site.xml")) {
            yarn.getConfig().writeXml(file);
        }
        System.out.println("The cluster is up.");
        Thread.currentThread().join();
    }
}
